# From source:       docker build -t sojourn:0.1.0 .
# From your binary:  docker build -t sojourn:0.1.0 --target prebuilt -f Dockerfile FOLDER_WITH_THE_BINARY
#
# The base needs a C library as new as the binary's, and a shell for the chart's seccomp installer.
ARG BASE=debian:trixie-slim

FROM ${BASE} AS base
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/sojourn"]

FROM base AS prebuilt
COPY sojourn /usr/local/bin/sojourn

FROM rust:1-trixie AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --package sojourn

FROM base
# For traces that come from an HTTPS URL.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /source/target/release/sojourn /usr/local/bin/sojourn
