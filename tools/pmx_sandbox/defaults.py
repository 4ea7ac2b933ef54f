"""The identities a fresh sandbox knows."""

PORT = 8900

CLIENT_ID = "sandbox-client"
FIRM = "firms/sandbox"
PARTICIPANT_ID = "firms/sandbox/users/trader"
DROP_COPY_PARTICIPANT_ID = "firms/sandbox/users/dropcopy"
ACCOUNTS = ("firms/sandbox/accounts/main", "firms/sandbox/accounts/hedge")
OPENING_CASH = "1000000"

FUNDING_ACCOUNT = "fa_main"
BANK_SOURCE = "fs_bank"
CARD_SOURCE = "fs_card"

SCOPES = (
    "read:accounts",
    "read:dropcopy",
    "read:funding",
    "read:instruments",
    "read:l2marketdata",
    "read:marketdata",
    "read:orders",
    "read:positions",
    "read:reports",
    "write:funding",
    "write:orders",
)
