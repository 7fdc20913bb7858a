from tests.publishing_faults.driver import PublishingRun


async def test_drafts_go_out_once_and_in_order_through_faults(tmp_path):
    kinds = ["lose_reply", "late_write", "double_click", "delete_unheard", "restore_backup"]
    summary = await PublishingRun(1, 28, kinds).run(tmp_path)
    assert (summary["posts"], summary["faults"]) == (27, 5)
