# From the repository's root: docker build -f infra/Dockerfile -t engram .
FROM node:22-bookworm-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY scripts scripts
COPY proto proto
COPY src src
COPY web web
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:22-bookworm-slim
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/proto proto
COPY --from=build /app/dist dist
RUN ln -s /app/dist/cli/main.js /usr/local/bin/engram && install -d -o node -g node -m 700 /data /media
USER node
VOLUME /data
EXPOSE 8008
HEALTHCHECK --start-period=30s CMD ["node", "-e", "fetch('http://127.0.0.1:8008/_engram/health').then((r) => process.exit(r.ok ? 0 : 1))"]
ENTRYPOINT ["engram"]
CMD ["serve", "--config", "/etc/engram/engram.yaml"]
