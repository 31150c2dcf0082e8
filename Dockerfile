ARG BASE_IMAGE=python:3.11-slim

# A stage of its own, so that only a change to this list installs the dependencies again.
FROM ${BASE_IMAGE} AS requirements
COPY pyproject.toml /
RUN python -c 'import tomllib; file = tomllib.load(open("/pyproject.toml", "rb")); \
print(*file["project"]["dependencies"], *file["build-system"]["requires"], sep="\n")' > /requirements.txt

FROM ${BASE_IMAGE}
ENV PATH=/opt/polyconsensus/bin:$PATH \
    HOME=/tmp \
    PYTHONUNBUFFERED=1 \
    PIP_NO_CACHE_DIR=1 \
    PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /work
ENTRYPOINT ["polyconsensus"]

# The official image ships no bytecode and our user can write none, so every sensor would compile it afresh.
# A new volume takes the owner of the folder that it covers.
COPY --from=requirements /requirements.txt /
RUN python -c 'import compileall, sysconfig; compileall.compile_dir(sysconfig.get_path("stdlib"), quiet=2, workers=0)' \
    && python -m venv /opt/polyconsensus \
    && pip install --quiet --no-compile -r /requirements.txt \
    && { python -m compileall -qq -j 0 -x /tests/ /opt/polyconsensus/lib || true; } \
    && install -d -o 10001 -g 10001 -m 700 /shared \
    && install -d -o 10001 -g 10001 /work /work/runs

COPY . /src/
RUN pip install --quiet --no-deps --no-build-isolation /src

# The clone's folder `programs`, if it has one, holds the user's own programs for --exec.
ENV PATH=$PATH:/src/programs

USER 10001:10001
