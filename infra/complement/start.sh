#!/bin/sh
# Starts Engram as Complement expects, with its files in the current folder. It may be run again on the same data.
set -eu
: "${SERVER_NAME:?must name the server}"
given=${COMPLEMENT_DIR:-/complement}

openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -noenc -days 7 \
  -subj "/CN=$SERVER_NAME" -addext "subjectAltName=DNS:$SERVER_NAME" -addext 'basicConstraints=CA:FALSE' \
  -CA "$given/ca/ca.crt" -CAkey "$given/ca/ca.key" -keyout tls.key -out tls.crt

registrations=
for file in "$given"/appservice/*.yaml; do
  if [ -f "$file" ]; then registrations="$registrations\"$file\", "; fi
done

cat > engram.yaml <<CONFIG
server_name: "$SERVER_NAME"
data_dir: data
listeners:
  - bind: 0.0.0.0:8008
  - bind: 0.0.0.0:8448
    tls: { cert: tls.crt, key: tls.key }
registration: open
registration_shared_secret: complement
rate_limits: false
# Several tests list a room's creator in its power levels, which version 12 forbids.
default_room_version: "11"
delete_empty_account_data: true
thread_subscriptions: true
media: { unauthenticated: true, url_previews: true }
app_services: [$registrations]
federation:
  ca_file: "$given/ca/ca.crt"
  allowed_ranges: [10.0.0.0/8, 172.16.0.0/12, 192.168.0.0/16]
CONFIG

exec engram serve --config engram.yaml
