"""Runs in a bucket of a moto server, which these tests start on loopback."""

import os
import socket
import uuid

import boto3
import pytest
import s3fs
from moto.server import ThreadedMotoServer
from runs.studies import GROWTH, assert_same, solve, started, wait_until, write_study

import sweep_engine as se
from sweep_engine.store.folder import open_folder

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def endpoint():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture
def s3(endpoint, monkeypatch):
    """A client, with an environment in which nothing looks anywhere else."""
    for name in [
        x for x in os.environ if x.upper().startswith(("AWS_", "FSSPEC_")) or x.upper().endswith("_PROXY")
    ]:
        monkeypatch.delenv(name)
    settings = {
        "ENDPOINT_URL": endpoint,
        "ACCESS_KEY_ID": "dummy",
        "SECRET_ACCESS_KEY": "dummy",
        "EC2_METADATA_DISABLED": "true",
        "DEFAULT_REGION": "us-east-1",
        "CONFIG_FILE": os.devnull,
        "SHARED_CREDENTIALS_FILE": os.devnull,
        "MAX_ATTEMPTS": "1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    s3fs.S3FileSystem.clear_instance_cache()
    return boto3.Session().client("s3", endpoint_url=endpoint)


@pytest.fixture
def bucket(s3):
    s3.create_bucket(Bucket=(name := uuid.uuid4().hex))
    return name


def test_a_killed_run_resumes_in_a_folder_that_a_console_made(s3, bucket, tmp_path):
    def parts():
        found = s3.list_objects_v2(Bucket=bucket, Prefix="run[1]/samples/").get("Contents", [])
        return {
            x["Key"]: len(s3.list_object_versions(Bucket=bucket, Prefix=x["Key"])["Versions"]) for x in found
        }

    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    s3.put_object(Bucket=bucket, Key="run[1]/", Body=b"")
    study, url = write_study(tmp_path, GROWTH), f"s3://{bucket}/run[1]"
    with started("run", study, "--out", url, "--chunk-size", 6, "--threads", 1, "--no-analysis"):
        wait_until(lambda: s3.list_objects_v2(Bucket=bucket, Prefix="run[1]/samples/")["KeyCount"] >= 2)
    assert 2 <= len(parts()) < 50
    assert_same(solve(study, url).samples, solve(study, tmp_path / "plain").samples)
    assert list(parts().values()) == [1] * 50


def test_the_first_record_stays_even_if_the_second_writer_saw_none(bucket, monkeypatch):
    folder = open_folder(f"s3://{bucket}/run")
    monkeypatch.setattr(folder.fs, "exists", lambda *_: False)
    for text in (b"first", b"second"):
        folder.write("run.json", text, replace=False)
    assert folder.read("run.json") == b"first"


def test_a_mistyped_bucket_is_not_made(s3):
    with pytest.raises(se.SweepError, match="s3://mistyped/run.*bucket does not exist"):
        solve(GROWTH, "s3://mistyped/run")
    assert "mistyped" not in [x["Name"] for x in s3.list_buckets()["Buckets"]]


def test_a_dead_endpoint_is_one_message(s3, sweep, monkeypatch):
    monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        result = sweep("status", "s3://bucket/run")
    assert (
        result.code == 2 and "cannot use s3://bucket/run" in result.err and "Could not connect" in result.err
    )
