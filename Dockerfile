FROM python:3.12-slim AS build
RUN python -m venv /opt/oxiward
COPY requirements.txt /source/
RUN /opt/oxiward/bin/pip install --no-cache-dir -r /source/requirements.txt
COPY . /source
RUN /opt/oxiward/bin/pip install --no-cache-dir --no-deps /source

FROM python:3.12-slim
COPY --from=build /opt/oxiward /opt/oxiward
RUN useradd --uid 10001 --no-create-home oxiward && install -d -o oxiward -m 700 /data /uploads
ENV PATH=/opt/oxiward/bin:$PATH OXIWARD_DATA_DIR=/data OXIWARD_HOST=0.0.0.0
USER 10001
WORKDIR /data
EXPOSE 8000 1883
CMD ["oxiward", "serve"]
