# packaging/build, and then from the top of the checkout:
#
#     docker build -f examples/Dockerfile target/dist

# Any base will do, also scratch: the programs need no library and no shell.
ARG BASE=busybox

FROM scratch AS unpacked
ARG MACHINE=x86_64
ADD after-*-${MACHINE}-linux.tar.gz /

FROM ${BASE}
COPY --from=unpacked /after-*/bin/ /
ENTRYPOINT ["/after-init", "--"]
CMD ["busybox", "sh", "-c", "echo up; exec busybox sleep 1000"]
