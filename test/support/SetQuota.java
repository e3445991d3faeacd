import java.util.*;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.common.quota.*;

/** Usage: PORT NAME VALUE. kafkajs has no call for quotas. */
class SetQuota {
  public static void main(String[] args) throws Exception {
    try (Admin admin = Admin.create(Map.<String, Object>of("bootstrap.servers", "127.0.0.1:" + args[0]))) {
      var everyClient = new ClientQuotaEntity(Collections.singletonMap(ClientQuotaEntity.CLIENT_ID, null));
      var change = new ClientQuotaAlteration.Op(args[1], Double.valueOf(args[2]));
      admin.alterClientQuotas(List.of(new ClientQuotaAlteration(everyClient, List.of(change)))).all().get();
    }
  }
}
