FROM python:3.11-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/pcf \
    && /opt/pcf/bin/pip install --no-cache-dir --constraint constraints.txt ".[fast]"

FROM python:3.11-slim
# curl is for the health checks.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home --home-dir /var/lib/pcf pcf
COPY --from=build /opt/pcf /opt/pcf
ENV PATH=/opt/pcf/bin:$PATH
USER 10001
WORKDIR /var/lib/pcf
CMD ["pcf-testbed", "--help"]
