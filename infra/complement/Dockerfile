# Build infra/Dockerfile as "engram" first. Then: docker build -t complement-engram infra/complement
ARG BASE=engram
FROM ${BASE}
USER root
RUN apt-get update && apt-get install -y --no-install-recommends openssl && rm -rf /var/lib/apt/lists/*
COPY start.sh /usr/local/bin/start-for-complement
# Complement commits containers to make its blueprints, and a commit leaves out volumes such as /data.
WORKDIR /srv/engram
EXPOSE 8008 8448
HEALTHCHECK --interval=1s --start-period=30s CMD ["node", "-e", "fetch('http://127.0.0.1:8008/_matrix/client/versions').then((r) => process.exit(r.ok ? 0 : 1))"]
ENTRYPOINT ["start-for-complement"]
CMD []
