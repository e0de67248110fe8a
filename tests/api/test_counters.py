"""No counter falls, whatever happens to the sensor, and Prometheus's rules see a loss."""

import signal
import subprocess

from sensord.store.folder import DataFolder
from tests.support.disks import fill
from tests.support.frames import pairs_pcap
from tests.support.processes import Daemon, ask, ingest, until
from tests.support.prometheus import scraping
from tests.support.traffic import gateway_pairs, write_gateway

IPV4 = "sensord_packets_total", "ipv4"


def counters(daemon):
    return {key: value for key, value in daemon.metrics().items() if key[0].endswith("_total")}


def fallen(before, after):
    return [key for key, value in before.items() if after.get(key, 0) < value]


def feed(daemon, content):
    daemon.process.stdin.write(content)
    daemon.process.stdin.flush()


def test_a_kill_loses_no_count_and_later_packets_add_to_it(tmp_path):
    content, before = pairs_pcap(gateway_pairs(2)[0][:1500]), {}
    for total in 1500, 3000:
        flags = "run", "--pcap", "-", "--window", 1024
        with Daemon(tmp_path / "data", *flags, stdin=subprocess.PIPE) as daemon:
            assert fallen(before, counters(daemon)) == []
            daemon.await_state("capturing")
            daemon.children("analyst")[0].kill()
            feed(daemon, content)
            until(lambda total=total: counters(daemon)[IPV4] == total)
            until(lambda total=total: counters(daemon)["sensord_restarts_total",] == total // 1500)
            before = counters(daemon)
            daemon.stop(signal.SIGKILL)
    packets = ask(tmp_path / "data", "status")["packets"]
    assert packets["ipv4"] + sum(packets["dropped"].values()) == 3000


def test_a_file_that_is_read_again_and_a_ledger_that_is_set_back_lower_nothing(tmp_path):
    write_gateway(capture := tmp_path / "a.pcap", 3)
    flags, folder = ("run", "--pcap", capture, "--window", 4096), tmp_path / "data"
    with Daemon(folder, *flags, "--speed", 0.00001) as daemon:
        until(lambda: counters(daemon)[IPV4] > 5)
        before = counters(daemon)
    (folder / "heartbeat").unlink()  # As after a power cut.
    with Daemon(folder, "run", "--pcap", "-", stdin=subprocess.PIPE) as daemon:
        assert fallen(before, counters(daemon)) == []
    with Daemon(folder, *flags) as daemon:
        daemon.await_state("finished")
        assert counters(daemon)[IPV4] == 3072


def test_on_a_full_disk_with_a_large_total_the_rule_fires(tool, small_disk, tmp_path):
    content, lifetime = pairs_pcap(gateway_pairs(9)[0]), 10**10
    (folder := tmp_path / "data").symlink_to(small_disk)
    ingest(folder, "-", "--window", 1024, input=content[:24])
    with DataFolder(folder).catalog() as catalog:
        catalog.ledger.add({"ipv4": lifetime})
    with (
        Daemon(folder, "run", "--pcap", "-", "--min-free", "off", stdin=subprocess.PIPE) as daemon,
        scraping(tool("prometheus"), tmp_path, daemon) as query,
    ):
        assert not query('ALERTS{alertname="SensordDropping"}')
        fill(small_disk)
        sent = 0
        for packets in 1000, 1100, 3000, 3100, 9000:
            feed(daemon, content[sent : (sent := 24 + 56 * packets)])
            until(lambda packets=packets: query(f"sensord_packets_total == {lifetime + packets}"))
        until(lambda: query('ALERTS{alertname="SensordDropping",alertstate="firing"}'))
        until(
            lambda: query(
                "sum(rate(sensord_dropped_packets_total[5m])) > 0.001 * sum(rate(sensord_packets_total[5m]))"
            )
        )
        assert not query('resets({__name__=~"sensord_.*packets_total"}[1h]) > 0')
        assert not query("increase(sensord_packets_total[1h]) > 100000")
