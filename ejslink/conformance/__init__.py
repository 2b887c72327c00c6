"""`ejslink check-relay`: testing a relay, in any language, against docs/protocol.md."""
