global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [rules.yml]

scrape_configs:
  - job_name: sensord
    authorization:
      credentials_file: /tokens/reader.token
    static_configs:
      - targets: ["sensord:8790"] # One entry for each sensor.
