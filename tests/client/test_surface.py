import inspect
import subprocess
import sys

import redqueen_client
from redqueen_client import AsyncClient, Client, Settings
from tests.client.scripted import alert, hello, socket_server


def public(namespace):
    return {name for name in vars(namespace) if not name.startswith("_")}


def test_the_export_list_is_the_whole_package():
    assert public(redqueen_client) == set(redqueen_client.__all__)


def test_both_clients_have_the_same_methods():
    assert public(Client) == public(AsyncClient)
    assert inspect.signature(Client) == inspect.signature(AsyncClient)
    for name in public(Client):
        assert getattr(Client, name).__wrapped__ is getattr(AsyncClient, name)


def test_it_knows_every_setting_of_the_service():
    from redqueen.core.settings import Settings as Accepted

    assert Settings.__annotations__.keys() == Accepted.model_fields.keys()


def test_a_program_needs_no_service_code_and_may_exit_in_mid_stream():
    program = (
        "import sys, redqueen_client\n"
        "stream = redqueen_client.Client(sys.argv[1]).alerts('b')\n"
        "print(next(stream).id, 'redqueen' in sys.modules)"
    )
    with socket_server([hello("0"), alert("1")]) as server:
        command = [sys.executable, "-c", program, server.url]
        result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (result.stdout, result.stderr) == ("1 False\n", "")


async def test_the_blocking_client_works_inside_an_event_loop():
    with socket_server([hello("0"), alert("1")]) as server, Client(server.url) as client:
        assert next(client.alerts("b")).id == "1"
