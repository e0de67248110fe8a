apiVersion: 1
providers:
  - name: sensord
    type: file
    options: { path: /etc/grafana/dashboards }
