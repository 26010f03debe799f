# Scrapes a qosroute on this machine: prometheus --config.file deploy/prometheus.yml
rule_files: [alerts.yml]
scrape_configs:
  - job_name: qosroute
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:9464"]
