# filesystems.sh PORT FS...: runs in the guest of linux-host. The volume for each file system has
# its name. Whatever must happen outside the guest is asked of the test, through files.
set -euo pipefail
port=$1 && shift

ask() {
  touch "asked/$fs-$1"
  until [[ -e done/$fs-$1 ]]; do sleep 0.1; done
}
attach() { nbd-client -N "$fs" 127.0.0.1 "$port" "$device" -connections 2; }

mkdir /mnt/volume
n=0
for fs in "$@"; do
  device=/dev/nbd$((n++))
  attach
  "mkfs.$fs" -q "$device"
  mount "$device" /mnt/volume
  cp -r tree ballast /mnt/volume
  sync
  ask filled

  rm /mnt/volume/ballast
  # xfs frees the blocks of a deleted file in the background, but before it unmounts.
  umount /mnt/volume && mount "$device" /mnt/volume
  fstrim -v /mnt/volume
  ask trimmed

  # The server dies after a sync, with other writes under way.
  cp -r tree /mnt/volume/again
  sync
  while dd if=ballast of=/mnt/volume/unsynced bs=256k oflag=direct 2>/dev/null; do :; done &
  until [[ -s /mnt/volume/unsynced ]]; do sleep 0.1; done
  ask crash
  wait
  umount /mnt/volume
  nbd-client -d "$device"

  device=/dev/nbd$((n++))
  attach
  mount "$device" /mnt/volume # replays the file system's journal
  diff -r tree /mnt/volume/tree
  diff -r tree /mnt/volume/again
  umount /mnt/volume
  case $fs in
    ext4) e2fsck -fn "$device" ;;
    xfs) xfs_repair -n "$device" ;;
  esac
  nbd-client -d "$device"
done
