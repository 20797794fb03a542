// Does one operation with JSch or Commons VFS. Its arguments are the library, the operation and that one's names.
import com.jcraft.jsch.ChannelSftp;
import com.jcraft.jsch.JSch;
import com.jcraft.jsch.Session;
import java.io.File;
import java.io.InputStream;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import org.apache.commons.vfs2.FileObject;
import org.apache.commons.vfs2.FileSystemOptions;
import org.apache.commons.vfs2.auth.StaticUserAuthenticator;
import org.apache.commons.vfs2.impl.DefaultFileSystemConfigBuilder;
import org.apache.commons.vfs2.impl.DefaultFileSystemManager;
import org.apache.commons.vfs2.provider.sftp.SftpFileProvider;
import org.apache.commons.vfs2.provider.sftp.SftpFileSystemConfigBuilder;

public class JavaClient {
  static String setting(String name) {
    return System.getenv("SITE_" + name);
  }

  public static void main(String[] args) throws Exception {
    // As in kex=diffie-hellman-group14-sha1, to act as an older version would.
    for (String pair : setting("CONFIG").split(" ")) {
      if (!pair.isEmpty()) JSch.setConfig(pair.split("=")[0], pair.split("=")[1]);
    }
    String[] names = Arrays.copyOfRange(args, 2, args.length);
    try {
      if (args[0].equals("jsch")) withJsch(args[1], names);
      else withVfs(args[1], names);
    } catch (Exception error) {
      error.printStackTrace();
      // The connection's thread would keep the program alive.
      System.exit(1);
    }
  }

  static void withJsch(String operation, String[] names) throws Exception {
    JSch jsch = new JSch();
    jsch.setKnownHosts(setting("KNOWN_HOSTS"));
    if (setting("KEY") != null) jsch.addIdentity(setting("KEY"));
    Session session = jsch.getSession(setting("USER"), setting("HOST"), Integer.parseInt(setting("PORT")));
    session.setPassword(setting("PASSWORD"));
    session.connect();
    ChannelSftp sftp = (ChannelSftp) session.openChannel("sftp");
    sftp.connect();
    switch (operation) {
      case "upload" -> sftp.put(names[0], names[0]);
      case "download" -> sftp.get(names[0], names[0]);
      case "resumeUpload" -> sftp.put(names[0], names[0], null, ChannelSftp.RESUME);
      case "resumeDownload" -> sftp.get(names[0], names[0], null, ChannelSftp.RESUME);
      case "rename" -> sftp.rename(names[0], names[1]);
      case "remove" -> sftp.rm(names[0]);
      case "list" -> {
        for (Object entry : sftp.ls(names[0])) System.out.println(((ChannelSftp.LsEntry) entry).getFilename());
      }
      default -> throw new IllegalArgumentException(operation);
    }
    session.disconnect();
  }

  static void withVfs(String operation, String[] names) throws Exception {
    FileSystemOptions options = new FileSystemOptions();
    SftpFileSystemConfigBuilder builder = SftpFileSystemConfigBuilder.getInstance();
    builder.setKnownHosts(options, new File(setting("KNOWN_HOSTS")));
    builder.setStrictHostKeyChecking(options, "yes");
    StaticUserAuthenticator login = new StaticUserAuthenticator(null, setting("USER"), setting("PASSWORD"));
    DefaultFileSystemConfigBuilder.getInstance().setUserAuthenticator(options, login);
    DefaultFileSystemManager manager = new DefaultFileSystemManager();
    manager.addProvider("sftp", new SftpFileProvider());
    manager.setFilesCache(new org.apache.commons.vfs2.cache.DefaultFilesCache());
    manager.init();
    FileObject root = manager.resolveFile("sftp://" + setting("HOST") + ":" + setting("PORT") + "/", options);
    FileObject file = root.resolveFile(names[0].replace("%", "%25"));
    switch (operation) {
      case "upload" -> {
        try (OutputStream output = file.getContent().getOutputStream()) {
          Files.copy(Path.of(names[0]), output);
        }
      }
      case "download" -> {
        try (InputStream input = file.getContent().getInputStream()) {
          Files.copy(input, Path.of(names[0]));
        }
      }
      case "remove" -> file.delete();
      case "isWriteable" -> System.out.println(file.isWriteable());
      case "list" -> {
        for (FileObject child : file.getChildren()) {
          System.out.println(Path.of(child.getName().getPathDecoded()).getFileName());
        }
      }
      default -> throw new IllegalArgumentException(operation);
    }
    manager.close();
  }
}
