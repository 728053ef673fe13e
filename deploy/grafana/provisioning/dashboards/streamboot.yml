apiVersion: 1
providers:
  - name: streamboot
    type: file
    options:
      path: /etc/grafana/dashboards
