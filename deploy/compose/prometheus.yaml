global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yaml]

scrape_configs:
  # The alerts and the dashboard select on this job name.
  - job_name: cellgauge
    # Each name resolves to every replica.
    dns_sd_configs:
      - names: [gateway, state, capacity, fade, lifetime, thermal, assessment, diagnosis]
        type: A
        port: 9464
        refresh_interval: 5s
