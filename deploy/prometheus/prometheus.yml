global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [rules.yml]

scrape_configs:
  - job_name: hopwatch
    authorization:
      credentials_file: /secrets/prometheus/token
    # Compose answers a service's name with the address of each of its containers.
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 8040
        refresh_interval: 10s
