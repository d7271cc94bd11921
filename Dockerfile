ARG RUST_IMAGE=rust:1-slim-trixie

FROM ${RUST_IMAGE} AS build
WORKDIR /source
COPY . .
# Linked statically, so that the image needs nothing beside it.
RUN cargo rustc --release --locked --bin fbaudit -- -C target-feature=+crt-static \
    && install -D target/release/fbaudit /image/usr/local/bin/fbaudit \
    && install -D -m 644 LICENSE /image/usr/share/doc/fbaudit/LICENSE \
    && mkdir -p /logs/fbaudit \
    && rm -rf target

FROM scratch
COPY --from=build /image /
# A new volume takes its owner from this folder.
COPY --from=build --chown=65532:65532 /logs /var/log
USER 65532:65532
ENV PATH=/usr/local/bin \
    FBAUDIT_LISTEN=0.0.0.0:3051 \
    FBAUDIT_EVENTS_PORT=3052 \
    FBAUDIT_HTTP=0.0.0.0:9351 \
    FBAUDIT_LOG_PATH=/var/log/fbaudit/audit.jsonl
WORKDIR /var/log/fbaudit
VOLUME /var/log/fbaudit
EXPOSE 3051 3052 9351
HEALTHCHECK --interval=5s --timeout=5s --start-period=10s CMD ["fbaudit", "health"]
ENTRYPOINT ["fbaudit"]
CMD ["run"]
