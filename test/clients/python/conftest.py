"""python.test.js starts a host of the test pattern for each format, and names their sockets in $SOCKETS."""

import json
import os

import pytest


@pytest.fixture
def sockets():
    return json.loads(os.environ["SOCKETS"])


@pytest.fixture
def socket(sockets):
    return sockets["NV12"]
