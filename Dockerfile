FROM python:3.11-slim AS build
RUN python -m venv /opt/kaibel
WORKDIR /source
COPY pyproject.toml README.md constraints.txt ./
COPY kaibel kaibel
RUN /opt/kaibel/bin/pip install --no-cache-dir -c constraints.txt ".[postgres]"
COPY deploy/make_rig.py ./
RUN /opt/kaibel/bin/python make_rig.py sim > /rig.toml

FROM python:3.11-slim
RUN useradd --system --uid 10001 kaibel && install -d -o kaibel /rig/data
COPY --from=build /opt/kaibel /opt/kaibel
COPY --from=build /rig.toml /rig/rig.toml
ENV PATH=/opt/kaibel/bin:$PATH
USER kaibel
WORKDIR /rig
EXPOSE 8000
CMD ["kaibel", "run", "rig.toml", "--host", "0.0.0.0", "--port", "8000"]
