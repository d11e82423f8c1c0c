# Any Debian or Ubuntu with OpenSSL 3 will do as the base.
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS build
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
      gcc libc6-dev meson ninja-build pkg-config \
      libevent-dev libpq-dev libinih-dev libssl-dev libidn-dev liburing-dev
WORKDIR /source
COPY . .
RUN meson setup /build --buildtype=release -Dc_args=-D_FORTIFY_SOURCE=2 -Dc_link_args=-Wl,-z,now \
 && meson compile -C /build pgencore:executable \
 && strip /build/pgencore
# The libraries' packages are named differently from one release to the next, so ask.
RUN objdump -p /build/pgencore | awk '$1 == "NEEDED" { print "*/" $2 }' >/build/libraries \
 && xargs dpkg-query --search </build/libraries >/build/owners \
 && cut -d: -f1 /build/owners | sort -u >/build/packages

FROM ${BASE}
COPY --from=build /build/packages /usr/local/share/pgencore/packages
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive xargs apt-get install -y --no-install-recommends \
      ca-certificates </usr/local/share/pgencore/packages \
 && rm -rf /var/lib/apt/lists/* /var/cache/apt/* \
 && useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin pgencore
COPY --from=build /build/pgencore /usr/local/bin/pgencore
# With no Unix socket, nothing is written to the file system.
ENV PGENCORE_LISTEN_ADDR=* PGENCORE_UNIX_SOCKET_DIR=""
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 6432
HEALTHCHECK --interval=10s --timeout=5s --start-period=5s CMD ["pgencore", "--ping"]
ENTRYPOINT ["pgencore"]
