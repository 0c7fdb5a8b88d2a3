"""An alert as the body that Slack's incoming webhooks take, and those that imitate them."""

import html
import re

from stream_app.serving.delivery.wording import account_of, headline
from stream_app.spam.alerts import Alert

_LONGEST_TEXT = 3000
"""Slack refuses a longer section."""


def chat_message(alert: Alert) -> object:
    """Slack shows `blocks`, where plain text is never parsed.

    The others show `text` and always read it as Markdown, which only a code block escapes.
    """
    text = html.escape(f"{headline(alert)}\n\n{account_of(alert)}", quote=False)
    # Code blocks show entities as they are, which would spoil the advice's commands.
    text = text.replace(" &amp;&amp; ", " && ").replace("`", r"\x60")
    # Some servers look for mentions even in code. The @ inside an address is none.
    text = re.sub(r"(?<![A-Za-z0-9])@", r"\\x40", text)
    if len(text) > _LONGEST_TEXT:  # between lines, for half a command is unsafe to paste
        text = text[: _LONGEST_TEXT - 4].rpartition("\n")[0] + "\n..."
    return {
        "text": f"```\n{text}\n```",
        "blocks": [
            {"type": "section", "text": {"type": "plain_text", "text": text, "emoji": False}}
        ],
        "unfurl_links": False,
        "unfurl_media": False,
    }
