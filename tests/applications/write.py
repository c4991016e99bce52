"""Has Django, Celery and RQ write to the server on the socket in argv[1]. See make.sh."""

import gzip
import sys
from dataclasses import dataclass
from datetime import datetime, timezone
from decimal import Decimal
from typing import Any

import django
from celery import Celery
from django.conf import settings
from redis import Redis
from rq import Queue, SimpleWorker

SOCKET: str = sys.argv[1]
ADDRESS: str = "ada@example.com"
# Long and repetitive, so that compressors use it and do not leave the address as it is.
TEXT: str = "Dear customer at example.com, " * 20 + ADDRESS


@dataclass
class Customer:
    email: str
    joined: datetime
    balance: Decimal
    tags: set[str]


def send_mail(address: str) -> dict[str, str]:
    return {"sent_to": address}


def bounce(address: str) -> None:
    raise ValueError(f"no mailbox {address}")


def django_redis(prefix: str, **options: str) -> dict[str, Any]:
    return {
        "BACKEND": "django_redis.cache.RedisCache",
        "LOCATION": f"unix://{SOCKET}",
        "KEY_PREFIX": prefix,
        "OPTIONS": {name: f"django_redis.{path}" for name, path in options.items()},
    }


def write_with_django() -> None:
    packed = {
        "zlib": django_redis("zlib", COMPRESSOR="compressors.zlib.ZlibCompressor"),
        "gzip": django_redis("gzip", COMPRESSOR="compressors.gzip.GzipCompressor"),
        "zstd": django_redis("zstd", COMPRESSOR="compressors.zstd.ZStdCompressor"),
        "lz4": django_redis("lz4", COMPRESSOR="compressors.lz4.Lz4Compressor"),
        "xz": django_redis("xz", COMPRESSOR="compressors.lzma.LzmaCompressor"),
        "msgpack": django_redis("msgpack", SERIALIZER="serializers.msgpack.MSGPackSerializer"),
        "json": django_redis(
            "json", SERIALIZER="serializers.json.JSONSerializer", COMPRESSOR="compressors.gzip.GzipCompressor"
        ),
    }
    own = {"BACKEND": "django.core.cache.backends.redis.RedisCache", "LOCATION": f"unix://{SOCKET}"}
    settings.configure(CACHES={"default": own, **packed}, SECRET_KEY="test", ALLOWED_HOSTS=["*"])
    django.setup()
    from django.contrib.sessions.backends.cache import SessionStore
    from django.core.cache import cache, caches
    from django.http import HttpResponse
    from django.test import RequestFactory
    from django.views.decorators.cache import cache_page
    from django.views.decorators.gzip import gzip_page

    session = SessionStore()
    session["email"] = ADDRESS
    session.save()
    joined = datetime(2024, 2, 29, 12, 30, tzinfo=timezone.utc)
    cache.set("customer:1", Customer(ADDRESS, joined, Decimal("12.50"), {"new"}), None)
    cache.set("visits_1", 7, None)
    view = cache_page(3600)(gzip_page(lambda request: HttpResponse(f"<p>{TEXT}</p>")))
    view(RequestFactory().get("/account", HTTP_ACCEPT_ENCODING="gzip"))
    for name in packed:
        caches[name].set("letter", {"text": TEXT}, None)


def write_with_celery() -> None:
    app = Celery(broker=f"redis+socket://{SOCKET}", backend=f"redis+socket://{SOCKET}")
    hidden = {"argsrepr": "(…)", "ignore_result": True}
    app.send_task("mail.send", [ADDRESS], **hidden)
    app.send_task("mail.send", [TEXT], compression="zlib", **hidden)
    app.send_task("mail.send", [ADDRESS], serializer="pickle", **hidden)
    app.send_task("mail.send", [ADDRESS], serializer="msgpack", **hidden)
    app.backend.store_result("0b7e5c1a-4f1e-4c58-9d55-6f1f0c7a2e11", {"name": "José"}, "SUCCESS")


def write_with_rq() -> None:
    redis = Redis(unix_socket_path=SOCKET)
    queue = Queue("mail", connection=redis)
    queue.enqueue("write.send_mail", ADDRESS, job_id="sent", description="mail")
    queue.enqueue("write.bounce", ADDRESS, job_id="bounced", description="mail")
    SimpleWorker([queue], connection=redis, name="worker").work(burst=True, logging_level="CRITICAL")
    queue.enqueue("write.send_mail", ADDRESS, job_id="waiting", description="mail")
    redis.sadd("packed:members", gzip.compress(TEXT.encode()))


if __name__ == "__main__":
    write_with_django()
    write_with_celery()
    write_with_rq()
