import pytest

import bayes_reopen as br

pytestmark = pytest.mark.usefixtures("public_data")


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("az", "Arizona"),
        ("new  york", "New York"),
        ("AZ-Maricopa", "Maricopa, Arizona"),
        ("Maricopa County, Arizona", "Maricopa, Arizona"),
        ("04013", "Maricopa, Arizona"),
        ("4013", "Maricopa, Arizona"),
        ("MD-Prince Georges", "Prince George's, Maryland"),
        ("NY-New York", "New York, New York"),
        ("NYC", "New York City"),
        ("Georgia", "Georgia"),
        ("Georgia country", "Georgia (country)"),
        ("South Korea", "Korea, South"),
    ],
)
def test_regions_as_people_type_them(typed, name):
    assert br.load(typed).region == name


@pytest.mark.parametrize(
    ("typed", "message"),
    [("Arizna", "Did you mean: Arizona"), ("Jefferson", "ambiguous.*Jefferson, Alabama")],
)
def test_doubtful_names_list_candidates(typed, message):
    with pytest.raises(br.InputError, match=message):
        br.load(typed)


def test_totals_are_the_published_ones():
    assert br.load("AZ-Maricopa").table["cases"]["2020-08-31"] == pytest.approx(133_728, rel=2e-3)
    new_york = br.load("NY", source="tracking").reported.loc["2020-04-28"]
    assert list(new_york[["cases", "hospitalized", "deaths"]]) == [295_106, 12_646, 17_638]


def test_the_public_files_read_the_same_as_a_users_own(public_data):
    for region in ("Canada", "Maricopa, Arizona"):
        own = br.load(region, public_data).table[["cases", "deaths"]]
        assert (
            own.fillna(-1).to_numpy()
            == br.load(region).table[["cases", "deaths"]].fillna(-1).to_numpy()
        ).all()


def test_search():
    assert list(br.regions("county salt utah")["code"]) == ["49035"]
