# From the project's root:
#   docker build -f docker/Dockerfile -t gateway .
# With a static binary of your own at docker/gateway (see docker/build-static):
#   docker build -f docker/Dockerfile --build-arg BINARY=prebuilt -t gateway .
ARG BINARY=compiled

FROM docker.io/library/rust:1.95-bookworm AS compiled
WORKDIR /source
COPY . .
RUN docker/build-static /gateway

FROM scratch AS prebuilt
COPY docker/gateway /gateway

FROM ${BINARY} AS binary

FROM scratch
COPY --from=binary /gateway /usr/local/bin/gateway
COPY docker/root/etc /etc
COPY --chown=65532:65532 docker/root/state /state
COPY configs/plant.yaml /config/plant.yaml
USER 65532:65532
ENV PATH=/usr/local/bin GATEWAY_CONFIG=/config/plant.yaml GATEWAY_STATE_DIR=/state GATEWAY_BIND=0.0.0.0
VOLUME /state
EXPOSE 4840 5020 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s CMD ["/usr/local/bin/gateway", "health", "--live"]
ENTRYPOINT ["/usr/local/bin/gateway"]
