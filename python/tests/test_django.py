"""A Django project migrates, searches and migrates back."""

import importlib
import sys

import django
import pytest
from django.conf import settings
from django.core.management import call_command
from django.db import connection, transaction
from pgvector.django import CosineDistance
from searches import (
    FILTERED,
    FLOOR,
    OWN,
    VECTORS,
    Judge,
    K,
    copy_the_rest,
    definition,
    extensions,
    metadata,
)

from pg_lsh.django import LshIndex, set_recall

MODELS = """
from django.db import models
from pgvector.django import VectorField
from pg_lsh.django import LshIndex

class Item(models.Model):
    embedding = VectorField(dimensions=48)
    shop = models.TextField()
    year = models.IntegerField()

    class Meta:
        indexes = [
            LshIndex(name="item_lsh", fields=["embedding"], opclasses=["vector_cosine_ops"],
                     tenants=["shop"], filters=["year"], recall=0.9),
        ]
"""
FIRST_MIGRATION = """
from django.db import migrations
from pg_lsh.django import LshExtension

class Migration(migrations.Migration):
    operations = [LshExtension()]
"""


def sql(query):
    with connection.cursor() as cursor:
        cursor.execute(query)
        return cursor.fetchall()


@pytest.fixture
def items(bare, tmp_path, monkeypatch):
    (tmp_path / "shop/migrations").mkdir(parents=True)
    (tmp_path / "shop/__init__.py").touch()
    (tmp_path / "shop/models.py").write_text(MODELS)
    (tmp_path / "shop/migrations/__init__.py").touch()
    (tmp_path / "shop/migrations/0001_extensions.py").write_text(FIRST_MIGRATION)
    monkeypatch.syspath_prepend(tmp_path)
    address = {"NAME": bare.info.dbname, "HOST": bare.info.host, "USER": bare.info.user}
    settings.configure(
        INSTALLED_APPS=["django.contrib.postgres", "shop"],
        DATABASES={"default": {"ENGINE": "django.db.backends.postgresql", **address}},
        DEFAULT_AUTO_FIELD="django.db.models.BigAutoField",
    )
    django.setup()
    call_command("makemigrations", "shop")
    importlib.invalidate_caches()
    call_command("migrate")
    yield sys.modules["shop.models"].Item.objects
    connection.close()


def test_a_project_from_its_first_migration_to_its_reverse(bare, items):
    columns = "lsh (shop, embedding vector_cosine_ops, year)"
    assert definition(bare, "item_lsh") == f"{columns} WITH (recall='0.9')"
    call_command("makemigrations", "--check")
    items.bulk_create(items.model(id=row, embedding=VECTORS[row], **metadata(row)) for row in OWN)
    copy_the_rest(bare, "INSERT INTO shop_item SELECT id, v, shop, year FROM rest")

    def nearest(vector, limit=K, **conditions):
        rows = items.annotate(distance=CosineDistance("embedding", vector)).filter(**conditions)
        return rows.order_by("distance").values_list("id", flat=True)[:limit]

    judge = Judge(sql, "item_lsh")
    judge.check(nearest, 0.9)
    judge.check(lambda v: nearest(v, shop="north", year__gte=2015), 0.9, among=FILTERED)
    judge.check(lambda v: nearest(v, None, distance__lt=1 - FLOOR), 1, floor=FLOOR, k=None)
    with transaction.atomic():
        set_recall(0.97, radius_recall=0.98)
        judge.check(nearest, 0.97)
        judge.check(lambda v: nearest(v, distance__lt=1 - FLOOR), 0.98, floor=FLOOR)
    judge.check(nearest, 0.9)
    with pytest.raises(transaction.TransactionManagementError):
        set_recall(0.97)

    bare.execute("DROP TABLE rest, marker")
    call_command("migrate", "shop", "zero")
    assert extensions(bare) == {"vector"}


def test_an_index_on_an_expression_survives_a_migration_file():
    index = LshIndex("embedding", name="i", tenants=["shop"], filters=["year"], radius_recall=0.5)
    assert [expression.name for expression in index.expressions] == ["shop", "embedding", "year"]
    assert index.clone() == index and index.clone().get_with_params() == ["radius_recall = 0.5"]
