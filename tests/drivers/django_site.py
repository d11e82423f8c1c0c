"""Migrates Django's own applications, uses the ORM from many threads, and migrates back.

DATABASE holds the database's settings as JSON. This is a program of its own because a process
can configure Django only once.
"""

import json
import os
from concurrent.futures import ThreadPoolExecutor

import django
from django.apps import apps
from django.conf import settings
from django.core.management import call_command
from django.db import connection, transaction

APPLICATIONS = ("auth", "sessions", "contenttypes")
THREADS, USERS = 8, 40


def visit(number):
    users, groups = apps.get_model("auth.User").objects, apps.get_model("auth.Group").objects
    with transaction.atomic():
        created = groups.get_or_create(name="everyone")[1]
    everyone = users.order_by("id").values_list("username", flat=True)
    # Outside a transaction the cursor is WITH HOLD, and other queries run between its fetches.
    names = [users.get(username=name).username for name in everyone.iterator(chunk_size=7)]
    assert names == [f"user{n}" for n in range(USERS)]
    with transaction.atomic():
        assert list(everyone.iterator(chunk_size=7)) == names
        first = users.select_for_update().get(username="user0")
        first.last_name += str(number)
        first.save()
    with connection.cursor() as cursor:
        cursor.execute("SHOW TimeZone")
        assert cursor.fetchone() == ("Asia/Tokyo",)
    connection.close()
    return created


def main():
    settings.configure(DATABASES={"default": json.loads(os.environ["DATABASE"])},
                       INSTALLED_APPS=[f"django.contrib.{name}" for name in APPLICATIONS],
                       USE_TZ=False, TIME_ZONE="Asia/Tokyo")
    django.setup()
    call_command("migrate")
    user = apps.get_model("auth.User")
    user.objects.bulk_create(user(username=f"user{n}") for n in range(USERS))
    with ThreadPoolExecutor(THREADS) as threads:
        assert sum(threads.map(visit, range(THREADS))) == 1
    assert sorted(user.objects.get(username="user0").last_name) == list(map(str, range(THREADS)))
    for name in APPLICATIONS:
        call_command("migrate", name, "zero")


if __name__ == "__main__":
    main()
