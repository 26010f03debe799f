# A comment
Creator "a [tool]"
graph [
  label "Three &amp; a loop"
  node [ id 0 label "Z&uuml;rich" Latitude 47.37 Longitude 8.54 Country "CH" ]
  node [ id 1 label "Bern &#8211; &quot;A&quot; & B" Latitude 46.95 Longitude 7.45 ]
  node [
    id 2
    label "Z&#xfc;rich"
    graphics [ x 10.5 y -3 Line [ point [ x 1 y 2 ] ] ]
  ]
  edge [ source 0 target 1 LinkLabel "OC-192c" ]
  edge [ source 0 target 1 LinkSpeed "2.5" LinkSpeedUnits "G" LinkSpeedRaw 2500000000.0 ]
  edge [ source 1 target 2 id "e7" LinkLabel "Red" ]
  edge [ source 2 target 2 ]
]
