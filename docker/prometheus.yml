global:
  scrape_interval: 5s
  evaluation_interval: 5s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: gateway
    # Where the plant has users, add a viewer's token: authorization: {credentials_file: FILE}
    static_configs:
      - targets: ["gateway:8080"]
