# The two stores, for `sam local` with template.yaml. docs/deploy.md has the commands.
name: tidemark

services:
  sqld:
    image: ghcr.io/tursodatabase/libsql-server:v0.24.32
    environment:
      SQLD_HTTP_LISTEN_ADDR: 0.0.0.0:8080
      # With automatic checkpoints, sqld 0.24 stops for good under concurrent writers.
      SQLD_CHECKPOINT_INTERVAL_S: "3600"
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["sqld:/var/lib/sqld"]

  s3:
    image: ghcr.io/versity/versitygw:v1.8.0
    command: [--port, ":7070", posix, /data]
    environment:
      ROOT_ACCESS_KEY: local-access-key
      ROOT_SECRET_KEY: local-secret-key
    ports: ["127.0.0.1:7070:7070"]
    # Each folder of /data is a bucket, so the mount makes one.
    volumes: ["s3:/data/tidemark"]

networks:
  default:
    name: tidemark

volumes:
  sqld: {}
  s3: {}
