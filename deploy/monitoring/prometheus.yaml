# For `cellgauge serve` on the same machine: prometheus --config.file=prometheus.yaml
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yaml]

scrape_configs:
  # The alerts and the dashboard select on this job name.
  - job_name: cellgauge
    static_configs:
      - targets: ["127.0.0.1:9464"]
