"""What to do about a blocked sender. Whoever sent the mail may have chosen its id."""

import shlex

from stream_app.reading.mail.naming import is_origin_id

_EACH_QUEUED = 'postqueue -j | jq -r .queue_id | while read -r id; do {} && echo "$id"; done'


def advice_for(sender: str) -> str:
    release = f"hopwatch blocked release {'-- ' * sender.startswith('-')}{_quoted(sender)}"
    kind, _, origin = sender.partition(":") if is_origin_id(sender) else ("", "", "")
    if kind == "uid":
        test = f'postcat -qh "$id" | grep -qF -e {_quoted(f"from userid {origin})")}'
        mend = "Find and disable the script that runs as that user"
    elif kind == "client":
        test = _envelope_has(f"named_attribute: log_client_address={origin}")
        mend = "Clean that machine, or take it out of mynetworks"
    else:
        logins = dict.fromkeys((sender, sender.rpartition("@")[0] or sender))
        lines = (f"named_attribute: sasl_username={login}" for login in logins)
        test = _envelope_has(*lines, f"sender: {sender}")
        mend = "Change the account's password and end its sessions"
    return "\n".join(
        (
            "Hold its queued mail in Postfix (with -d in place of -h, delete it):",
            f"    {_EACH_QUEUED.format(test)} | postsuper -h -",
            f"{mend}, then lift the block (under hopwatch watch, add --state DIR):",
            f"    {release}",
            "If the mail was legitimate, add --not-spam: its limit then allows a run of this size.",
        )
    )


def _envelope_has(*lines: str) -> str:
    patterns = " ".join(f"-e {_quoted(line)}" for line in lines)
    return f'postcat -qe "$id" | grep -qixF {patterns}'


def _quoted(text: str) -> str:
    """One word of bash, on one line, that no terminal acts on."""
    if text.isprintable():
        return shlex.quote(text)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in text.encode()) + "'"
