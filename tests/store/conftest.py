import logging
import os
import uuid
from types import SimpleNamespace

import pytest


@pytest.fixture(params=["zarr 3", "zarr 2", "netcdf"])
def output(request, tmp_path):
    """A path for each kind of result, and the options that choose it."""
    return SimpleNamespace(
        path=tmp_path / ("out.nc" if request.param == "netcdf" else "out.zarr"),
        options={"zarr_format": 2} if request.param == "zarr 2" else {},
    )


@pytest.fixture(scope="session")
def s3_endpoint():
    """moto's S3 server, on loopback."""
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture
def bucket(s3_endpoint, monkeypatch, tmp_path):
    """The URL of an empty bucket. This process and its children look nowhere else for S3."""
    import s3fs

    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
        monkeypatch.delenv(name)
    settings = {
        "AWS_ENDPOINT_URL": s3_endpoint,
        "AWS_ACCESS_KEY_ID": "made-up",
        "AWS_SECRET_ACCESS_KEY": "made-up",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
        "no_proxy": "127.0.0.1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()
    s3fs.S3FileSystem().mkdir(name := uuid.uuid4().hex)
    yield f"s3://{name}"
    s3fs.S3FileSystem.clear_instance_cache()
