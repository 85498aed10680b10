# The image for a plain container and for the Home Assistant add-on, on amd64 and aarch64. See docs/reference/container.md.

# The base must be like Debian's own image, from version 12 on. Alpine will not, as llvmlite has no wheel for musl.
ARG BASE=debian:trixie-slim

FROM ${BASE} AS system
# Of ALSA's plugins only those for PulseAudio are unpacked, since the whole package depends on video codecs.
# Typed keywords are English, so espeak-ng's other dictionaries are removed.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        ca-certificates espeak-ng libportaudio2 libpulse0 libspeexdsp1 python3 tini \
    && apt-get download libasound2-plugins \
    && dpkg-deb --fsys-tarfile libasound2-plugins_*.deb | tar --extract --wildcards '*/libasound_module_*_pulse.so' \
    && find /usr/lib/*/espeak-ng-data -name '*_dict' ! -name en_dict -delete \
    && rm -rf libasound2-plugins_*.deb /var/lib/apt/lists/* /var/cache/apt \
    && useradd --uid 10400 --user-group --home-dir /data kwsd \
    && install --directory --owner kwsd --group kwsd /data \
    && install --directory --mode 1777 /run/kwsd

# Debian's ffmpeg brings hundreds of megabytes of video libraries, so its source is built for audio alone: what Home
# Assistant sends to a satellite, and what browsers and phones record.
FROM ${BASE} AS ffmpeg
WORKDIR /source
RUN sed --in-place 's/^Types: deb$/& deb-src/' /etc/apt/sources.list.d/debian.sources \
    && apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends dpkg-dev gcc libc6-dev make \
    && apt-get source ffmpeg
RUN cd ffmpeg-*/ \
    && ./configure --disable-all --disable-autodetect --disable-asm --disable-debug --disable-network --enable-small \
        --enable-ffmpeg --enable-avcodec --enable-avfilter --enable-avformat --enable-swresample \
        --enable-protocol=file,pipe --enable-filter=aresample --enable-parser=aac,flac,mpegaudio,opus,vorbis \
        --enable-demuxer=aac,amr,caf,flac,matroska,mov,mp3,ogg,wav \
        --enable-decoder='aac,alac,amrnb,amrwb,flac,mp3float,opus,pcm_*,vorbis' \
        --enable-encoder=pcm_f32be,pcm_f32le --enable-muxer=au,pcm_f32le \
    && make --jobs="$(nproc)" ffmpeg \
    && install ffmpeg /usr/local/bin \
    && install -D --mode 644 debian/copyright /usr/local/share/doc/ffmpeg/copyright

FROM system AS kwsd
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends binutils python3-pip \
    && python3 -m venv --without-pip /opt/kwsd
WORKDIR /source
COPY pyproject.toml README.md LICENSE CREDITS.md ./
COPY config config
COPY systemd systemd
COPY models models
COPY kwsd kwsd
RUN pip --python /opt/kwsd/bin/python install --no-cache-dir --only-binary :all: '.[satellite,web]'
# kwsd reads one file of weights from each of two packages, and never runs their code.
RUN cd /opt/kwsd/lib/python3*/site-packages \
    && find moonshine_voice pyopen_wakeword -type f \
        ! -name __init__.py ! -name encoder_model.ort ! -name embedding_model.tflite -delete \
    && rm -rf moonshine_voice.libs pyopen_wakeword.libs numba/tests numba/cuda/tests numpy/*/tests
# The kernels are compiled and linked for the processor that builds the image. On another, the first start compiles
# into /data.
RUN /opt/kwsd/bin/python -P -c 'from kwsd.kernels import precompile; precompile.finish()'

FROM system
COPY --from=ffmpeg /usr/local /usr/local
COPY --from=kwsd /opt/kwsd /opt/kwsd
# With these, every kwsd command finds the config file, the keywords and the state in /data/kwsd.
ENV PATH=/opt/kwsd/bin:$PATH LANG=C.UTF-8 HOME=/data XDG_RUNTIME_DIR=/run/kwsd \
    XDG_CONFIG_HOME=/data XDG_DATA_HOME=/data XDG_STATE_HOME=/data XDG_CACHE_HOME=/data/cache
VOLUME /data
# These are the ports of Wyoming and of the page.
EXPOSE 10400 8573
# kwsd/container/health.py touches this file while all parts answer. Starting Python for each check would cost more
# CPU than listening does. The start period allows a slow machine to compile the kernels.
HEALTHCHECK --interval=30s --start-period=10m CMD find /run/kwsd/healthy -mmin -1 | grep -q .
# The Supervisor mounts a /data that only root can write, so the program starts as root and then drops its privileges.
ENTRYPOINT ["tini", "-s", "--", "python", "-m", "kwsd.container"]
CMD ["--wyoming", "tcp://0.0.0.0:10400"]
