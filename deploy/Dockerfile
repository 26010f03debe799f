# From the project's root:
#   docker build -f deploy/Dockerfile -t qosroute .
# Or, with no builder image:
#   deploy/build-static && docker build -f deploy/Dockerfile -t qosroute --target prebuilt .

# The whole image but its binary.
FROM scratch AS runtime
COPY LICENSE-APACHE LICENSE-MIT /usr/share/doc/qosroute/
# A new volume takes this folder's owner, and there is no shell here to make one with.
COPY --chown=65532:65532 deploy/volume/ /data/
USER 65532:65532
VOLUME /data
ENV QOSROUTE_LISTEN=0.0.0.0:50051 QOSROUTE_HTTP_LISTEN=0.0.0.0:9464 QOSROUTE_DATA_DIR=/data
EXPOSE 50051 9464
# Unless this is stated, Docker takes a SIGHUP for a stop, and no longer restarts the container.
STOPSIGNAL SIGTERM
HEALTHCHECK --interval=10s --timeout=6s --start-period=2m \
  CMD ["qosroute", "health", "--http", "127.0.0.1:9464"]
ENTRYPOINT ["qosroute"]
CMD ["serve"]

# It comes before the builder, because Docker without BuildKit runs every stage up to its target.
FROM runtime AS prebuilt
COPY dist/bin/qosroute /usr/local/bin/

FROM rust:1.95-bookworm AS build
RUN apt-get update && apt-get install -y --no-install-recommends protobuf-compiler libprotobuf-dev
WORKDIR /source
COPY . .
RUN deploy/build-static

FROM runtime
COPY --from=build /source/dist/bin/qosroute /usr/local/bin/
