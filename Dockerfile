ARG GO_IMAGE=golang:1.26.8

# Commands are in exec form, so the image needs no shell.
FROM ${GO_IMAGE} AS build
# Left empty, modules come from Go's default proxy.
ARG GOPROXY
ENV CGO_ENABLED=0
# The final image cannot make a directory, so its empty /data is made here.
WORKDIR /image/data
WORKDIR /src
COPY . .
# This fetches only the server's modules, which are a small part of those in go.mod.
RUN ["go", "build", "-trimpath", "-ldflags=-s -w", "-o", "/image/topicmesh", "./cmd/topicmesh"]

FROM scratch
# An archive in a cloud is reached over HTTPS.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /image/topicmesh /usr/local/bin/topicmesh
COPY --from=build --chown=65532:65532 /image/data /data
USER 65532:65532
ENV PATH=/usr/local/bin TOPICS_HOST=0.0.0.0 TOPICS_DATA_DIR=/data
VOLUME /data
EXPOSE 4000 7400 7946 7946/udp
HEALTHCHECK --interval=5s --timeout=5s --start-period=60s CMD ["topicmesh", "ready"]
ENTRYPOINT ["topicmesh"]
CMD ["serve"]
