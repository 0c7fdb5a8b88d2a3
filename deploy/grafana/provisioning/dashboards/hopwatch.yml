apiVersion: 1

providers:
  - name: hopwatch
    type: file
    options:
      path: /etc/grafana/dashboards
