server_name: example.org # cannot be changed after the first start
data_dir: /data
log: kafka://kafka1:9092,kafka2:9092,kafka3:9092/engram
media: { folder: /media }
listeners:
  - bind: 0.0.0.0:8008
    x_forwarded: true # only the reverse proxy may reach this port
