# From the top of the repository:
#   docker build -f deploy/Dockerfile -t slabd .
#   docker run -d --name slabd --stop-timeout 300 -v slabd:/var/lib/slabd -p 127.0.0.1:10809:10809 slabd
#   docker exec slabd slabd volume create disk0 10G
#   docker exec slabd slabd volume allow disk0 --from 172.17.0.1    # the host, as the container sees it

FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH
RUN CGO_ENABLED=0 GOARCH=$TARGETARCH go build -trimpath -ldflags '-s -w' -o /out/usr/bin/slabd ./cmd/slabd && \
    install -D -m 644 /etc/ssl/certs/ca-certificates.crt /out/etc/ssl/certs/ca-certificates.crt && \
    mkdir /state

FROM scratch
COPY --from=build /out /
COPY --from=build --chown=65532:65532 /state /var/lib/slabd
USER 65532:65532
ENV PATH=/usr/bin SLABD_DIR=/var/lib/slabd SLABD_NBD=:10809 SLABD_ISCSI=:3260 SLABD_HTTP=:9809
VOLUME /var/lib/slabd
EXPOSE 10809 3260 9809
HEALTHCHECK --start-period=5m CMD ["slabd", "status"]
ENTRYPOINT ["slabd"]
CMD ["serve"]
