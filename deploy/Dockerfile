# One target for each service. From the project's root:
#   docker build -f deploy/Dockerfile --target state -t localhost/cellgauge/state .

FROM python:3.11-slim AS python
# This image has no bytecode for the standard library, and a read-only container cannot save any.
RUN python -m compileall -q -j 0 -x '/(test|tests|site-packages)/' /usr/local/lib/python3.11

FROM python AS installer
RUN pip install --no-cache-dir uv==0.13.15

FROM python AS settings
# Numba keys its cache by CPU. Kernels for "generic" load on every CPU of the architecture.
ARG KERNEL_CPU=generic
ARG KERNEL_CPU_FEATURES=""
ENV PATH=/opt/cellgauge/bin:$PATH \
    CELLGAUGE_CACHE_DIR=/opt/kernels \
    NUMBA_CPU_NAME=$KERNEL_CPU \
    NUMBA_CPU_FEATURES=$KERNEL_CPU_FEATURES

FROM settings AS build
COPY --from=installer /usr/local/bin/uv /usr/local/bin/uv
ENV UV_LINK_MODE=copy UV_PYTHON_DOWNLOADS=never
WORKDIR /opt/source
COPY requirements/service.txt ./
RUN uv venv --python python3 /opt/cellgauge \
    && uv pip install --python /opt/cellgauge --no-deps --only-binary :all: -r service.txt
COPY LICENSE README.md pyproject.toml ./
COPY clients/cli clients/cli
COPY clients/python clients/python
COPY services services
COPY deploy/probe.py /opt/cellgauge/probe.py
# Bytecode that is not checked against file times stays valid when a builder rewrites them.
RUN uv build --python /opt/cellgauge --wheel \
    && uv pip install --python /opt/cellgauge --no-deps dist/*.whl \
    && python -m compileall -q -f -j 0 -x /tests/ --invalidation-mode unchecked-hash \
        /opt/cellgauge/lib
RUN for name in state capacity fade lifetime thermal assessment diagnosis; do \
        cellgauge service "$name" --compile-only || exit; \
    done \
    && chmod -R a+rX /opt/cellgauge /opt/kernels

FROM settings AS worker
LABEL org.opencontainers.image.title="Cellgauge" org.opencontainers.image.licenses="Apache-2.0"
COPY --from=build /opt/cellgauge /opt/cellgauge
COPY --from=build /opt/kernels /opt/kernels
USER 65532:65532
EXPOSE 50051 9464
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "/opt/cellgauge/probe.py"]
ENTRYPOINT ["cellgauge"]

FROM worker AS state
CMD ["service", "state"]

FROM worker AS capacity
CMD ["service", "capacity"]

FROM worker AS fade
CMD ["service", "fade"]

FROM worker AS lifetime
CMD ["service", "lifetime"]

FROM worker AS thermal
CMD ["service", "thermal"]

FROM worker AS assessment
CMD ["service", "assessment"]

FROM worker AS diagnosis
CMD ["service", "diagnosis"]
