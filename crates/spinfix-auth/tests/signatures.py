"""Computes the expected values of venues.rs with Python's own hmac and hashlib."""
import base64
import hashlib
import hmac

KEY = bytes(range(230, 256)) + b"spinfix"
TIME = "20240627-11:17:25.223"
NONCE = "1719487045223"


def mac(key: bytes, text: bytes, method: str = "sha256") -> bytes:
    return hmac.new(key, text, method).digest()


def show(name: str, value: bytes) -> None:
    print(name, base64.b64encode(value).decode())


show("secret", KEY)
show("coinbase-exchange", mac(KEY, "\x01".join([TIME, "A", "1", "EXAMPLE", "SPOT", "phrase"]).encode()))
show("coinbase-prime", mac(base64.b64encode(KEY), f"{TIME}A1keySPOTphrase".encode()))
show("coinbase-international", mac(KEY, f"{TIME}keySPOTphrase".encode()))
show("kraken", mac(KEY, hashlib.sha256(f"35=A\x0134=1\x0149=EXAMPLE\x0156=SPOT\x01553=key\x01{NONCE}".encode()).digest(), "sha512"))
show("deribit", hashlib.sha256(f"{NONCE}.cmFuZG9t".encode() + base64.b64encode(KEY)).digest())
cme = "\n".join(["1", "EXAMPLE", "trader", TIME, "G", "30", "US,IL", "0", "spinfix", "1.0", "vendor"])
print("cme", base64.urlsafe_b64encode(mac(KEY, cme.encode())).decode().rstrip("="))
