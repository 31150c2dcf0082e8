# docker build -t polyconsensus .                        every command
# docker build -t polyconsensus-small --target small .   `node`, `agent` and `keygen`, with NumPy

ARG BASE_IMAGE=python:3.11-slim
# Compose empties this for sensors that run no code of the user's. Such code may import any of our dependencies.
ARG USERS_CODE=possibly
ARG STAGE=${USERS_CODE:+full}

# A stage of its own, so that only a change to this list installs the dependencies again.
FROM ${BASE_IMAGE} AS requirements
COPY pyproject.toml /
RUN python -c 'import tomllib; file = tomllib.load(open("/pyproject.toml", "rb")); \
print(*file["project"]["dependencies"], *file["build-system"]["requires"], sep="\n")' > /requirements.txt

FROM ${BASE_IMAGE} AS common
# The clone's folder `programs`, if it has one, holds the user's own programs for --exec.
ENV PATH=/opt/polyconsensus/bin:$PATH:/src/programs \
    HOME=/tmp \
    PYTHONUNBUFFERED=1 \
    PIP_NO_CACHE_DIR=1 \
    PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /work
ENTRYPOINT ["polyconsensus"]
# A new volume takes the owner of the folder that it covers.
RUN install -d -o 10001 -g 10001 -m 700 /shared && install -d -o 10001 -g 10001 /work /work/runs

FROM common AS few-libraries
COPY --from=requirements /requirements.txt /
RUN python -m venv /opt/polyconsensus \
    && pip install --quiet --no-compile -c /requirements.txt msgpack numpy prometheus-client pyzmq setuptools typer

FROM few-libraries AS trimmed
COPY . /src/
RUN pip install --quiet --no-deps --no-build-isolation /src \
    && pip uninstall --quiet --yes pip setuptools \
    && python -c 'import glob, shutil, sys; \
[shutil.rmtree(folder) for folder in glob.glob(sys.prefix + "/lib/**/numpy/**/tests", recursive=True)]'

# The official image ships no bytecode and our user can write none, so every sensor would compile its imports afresh.
# Importing them here compiles those alone.
FROM common AS small
COPY --from=trimmed /opt/polyconsensus /opt/polyconsensus
COPY . /src/
RUN PYTHONDONTWRITEBYTECODE= python -c 'import numpy.random, prometheus_client, polyconsensus._cli.agent, \
polyconsensus._cli.commands, polyconsensus._cli.compose.containers, polyconsensus.node.host' \
    && PYTHONDONTWRITEBYTECODE= polyconsensus node --help > /dev/null
USER 10001:10001

FROM few-libraries AS full
RUN python -c 'import compileall, sysconfig; compileall.compile_dir(sysconfig.get_path("stdlib"), quiet=2, workers=0)' \
    && pip install --quiet --no-compile -r /requirements.txt \
    && { python -m compileall -qq -j 0 -x /tests/ /opt/polyconsensus/lib || true; }
COPY . /src/
RUN pip install --quiet --no-deps --no-build-isolation /src
USER 10001:10001

FROM ${STAGE:-small}
