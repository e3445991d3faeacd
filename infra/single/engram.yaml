server_name: example.org # cannot be changed after the first start
data_dir: /data
listeners:
  - bind: 0.0.0.0:8008
    x_forwarded: true # only the reverse proxy may reach this port
