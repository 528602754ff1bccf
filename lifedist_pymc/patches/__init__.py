"""Every use of another library's private names. An upgrade that breaks one breaks it here."""
