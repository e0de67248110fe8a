"""Reading the dashboard in a browser."""


def drawn(page):
    page.wait_for_function("() => document.getElementById('view').dataset.drawn === location.hash")
    return page


def traces(page, label):
    return drawn(page).get_by_role("img", name=label).evaluate("node => node.data")
