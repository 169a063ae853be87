from tests.scenarios.configuration_page import MARK, PAGE, reference


def test_the_page_lists_the_schemas_keys_and_defaults():
    written = PAGE.read_text(encoding="utf-8").split(MARK)[1]
    assert written == reference(), "run: python -m tests.scenarios.configuration_page"
