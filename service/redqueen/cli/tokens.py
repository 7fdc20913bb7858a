"""`redqueen tokens`: access to one broadcaster, for a person or a program."""

from typing import Annotated

import typer

from redqueen.cli import _display as display
from redqueen.cli._remote import BroadcasterArgument, JsonOption, connect
from redqueen.cli.common import ServerOption, TokenOption, console, errors, option, plain

app = typer.Typer(help="Create and revoke tokens for one broadcaster.", no_args_is_help=True)


@app.command()
def create(
    broadcaster: BroadcasterArgument,
    name: Annotated[str | None, option("name", "Who or what it is for.")] = None,
    drafts: Annotated[bool, option("drafts", "Let it write and publish drafts too.")] = False,
    as_json: JsonOption = False,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Make a token that reaches only this broadcaster, and print it. It is shown only once."""
    with connect(server, token) as client:
        is_open = client.session().auth == "none"
        created = client.create_token(broadcaster, name=name, drafts=drafts)
    if as_json:
        display.print_json(created)
    else:
        print(created.token)
        errors.print(f"Its id is {created.id}. The token is shown only now.")
    if is_open:
        errors.print("This service asks for no token. Tokens limit access once it has a --token.")


@app.command("list")
def list_tokens(
    broadcaster: BroadcasterArgument,
    as_json: JsonOption = False,
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Show a broadcaster's tokens, without their secrets."""
    with connect(server, token) as client:
        tokens = client.tokens(broadcaster)
    if as_json:
        display.print_json(tokens)
    elif not tokens:
        console.print("There are no tokens. Make one with `redqueen tokens create`.")
    else:
        display.print_table(
            dict.fromkeys(["Token", "Name", "Drafts", "Created"], False),
            (
                (t.id, t.name or "-", "yes" if t.drafts else "no", display.local(t.created_at))
                for t in tokens
            ),
        )


@app.command()
def revoke(
    broadcaster: BroadcasterArgument,
    token_id: Annotated[str, typer.Argument(metavar="TOKEN_ID", help="Its id, from `list`.")],
    server: ServerOption = None,
    token: TokenOption = None,
) -> None:
    """Make a token useless, and close the sockets that use it."""
    with connect(server, token) as client:
        client.revoke_token(broadcaster, token_id)
    console.print(f"Revoked the token {plain(token_id)}.")
