# From the top of the checkout: docker build -f examples/Dockerfile .

FROM rust:1 AS build
WORKDIR /src
COPY . .
RUN cargo build-static --target-dir /build && mkdir /out && cp /build/*/release/after /build/*/release/after-init /out

# Any base will do, also scratch: the programs need no library and no shell.
FROM busybox
COPY --from=build /out/after /out/after-init /
ENTRYPOINT ["/after-init", "--"]
CMD ["busybox", "sh", "-c", "echo up; exec busybox sleep 1000"]
