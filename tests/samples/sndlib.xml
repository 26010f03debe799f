<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><unit>GBITPERSEC</unit></meta>
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="a"><coordinates><x>8.54</x><y>47.37</y></coordinates></node>
   <node id="b"><coordinates><x>7.45</x><y>46.95</y></coordinates></node>
   <node id="c"/>
  </nodes>
  <links>
   <link id="L1">
    <source>a</source><target>b</target><routingCost>3.0</routingCost>
    <preInstalledModule><capacity>9.92</capacity><cost>0.0</cost></preInstalledModule>
    <additionalModules><addModule><capacity>40.0</capacity><cost>133.0</cost></addModule></additionalModules>
   </link>
   <link id="L2">
    <source>b</source><target>c</target><routingCost>1.0</routingCost>
    <additionalModules>
     <addModule><capacity>10.0</capacity><cost>1.0</cost></addModule>
     <addModule><capacity>40.0</capacity><cost>3.0</cost></addModule>
    </additionalModules>
   </link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D1"><source>a</source><target>c</target><routingUnit>2</routingUnit><demandValue>3.0</demandValue></demand>
  <demand id="D2"><source>c</source><target>b</target><demandValue>2.0</demandValue></demand>
 </demands>
</network>
