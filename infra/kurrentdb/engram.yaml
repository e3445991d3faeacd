server_name: example.org # cannot be changed after the first start
data_dir: /data
log: esdb://kurrent1:2113,kurrent2:2113,kurrent3:2113/engram?tls=false
media: { folder: /media }
listeners:
  - bind: 0.0.0.0:8008
    x_forwarded: true # only the reverse proxy may reach this port
