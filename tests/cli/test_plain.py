from hypothesis import given
from hypothesis import strategies as st
from rich.markup import render

from redqueen.cli.common import plain


@given(st.lists(st.sampled_from(["\\", "[", "]", "/", "b", "1", " ", "[b]", "[/]"])).map("".join))
def test_users_text_is_printed_as_it_is(text):
    assert render(plain(text)).plain == text
    assert render(f"[bold]{plain(text)}[/bold] ({plain(text)})").plain == f"{text} ({text})"
