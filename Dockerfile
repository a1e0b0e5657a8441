FROM golang:1.26.8-alpine AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags="-s -w" -o /out/ ./starter ./worker

FROM alpine:3.22.0
RUN adduser -D -H -u 10001 lifeguard && install -d -o lifeguard -m 700 /var/lib/lifeguard
COPY --from=build /out/ /usr/local/bin/
ENV XDG_DATA_HOME=/var/lib/lifeguard XDG_CONFIG_HOME=/etc/lifeguard
USER 10001
ENTRYPOINT ["worker"]
