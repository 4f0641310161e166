import pytest

from amr2_edge.backup.redaction import redacted


@pytest.mark.parametrize(
    "url",
    [
        "http://camera.local/snapshot.jpg",
        "rtsp://camera.local:554/h264Preview_01_main",
        "rtsp://camera.local/Streaming/Channels/101",
        "rtsp://camera.local/cam/realmonitor?channel=1&subtype=0",
        "http://ha.local:8123/api/camera_proxy/camera.front_door",
        "http://supervisor/core/api/camera_proxy/camera.garage",
        "http://frigate.local:5000/api/drive/latest.jpg",
        "http://[::1]:1984/api/frame.jpeg?src=drive",
        "http://[::1]:1984/api/frame.jpeg?src=camera.drive",
        "/dev/video0",
    ],
)
def test_a_plain_address_is_kept(url):
    assert redacted("sources", {"url": url}) == ({"url": url}, ())


@pytest.mark.parametrize(
    "rest",
    [
        "/user=admin&password=hunter&channel=1&stream=0.sdp",
        "/cgi-bin/api.cgi?cmd=Snap&user=admin&password=live",
        "/aB3dE9fGh1",
        "/live/123456",
        "/snapshot.jpg?%74oken=a",
        "/snapshot.jpg#ключ",
        "/live/пароль",
        "/api/camera_proxy/camera.door?token=abc",
    ],
)
def test_an_address_that_may_hold_a_key_is_cut_to_its_host(rest):
    found = redacted("sources", {"url": f"http://me:pw@camera.local:81{rest}"})
    assert found == ({"url": "http://camera.local:81"}, ("url",))


def test_a_login_leaves_the_address():
    found = redacted("sources", {"url": "rtsp://me:pw@camera.local/stream1"})
    assert found == ({"url": "rtsp://camera.local/stream1"}, ("username", "password"))


def test_a_webhooks_path_is_always_a_secret():
    assert redacted("outputs", {"url": "http://a/api/live"}) == ({"url": "http://a"}, ("url",))
